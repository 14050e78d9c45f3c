"""Single questions that need no trial: one plan, one power flow."""
