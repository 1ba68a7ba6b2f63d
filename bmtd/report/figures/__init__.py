"""The figures. Each function draws stored content on the axes that it is given, or on new ones."""
