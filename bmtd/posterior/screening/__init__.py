"""What is done to a history before any model sees it. A history without such flaws passes unchanged.

`cleaning` leaves out what cannot be right. `restating` sets apart what is right, but is no day-to-day
scatter: bulk orders, and lanes and depots that stop, start or shift.
"""
