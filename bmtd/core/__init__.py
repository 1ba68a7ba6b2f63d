"""Networks, scenarios, designs and their evaluation. No files and no solver."""
