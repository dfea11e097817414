"""Figures. Each function draws on matplotlib axes that the caller supplies."""
