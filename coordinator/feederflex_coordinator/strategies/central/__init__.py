"""Mode `central`: a scheduler and a real-time optimal power flow."""
