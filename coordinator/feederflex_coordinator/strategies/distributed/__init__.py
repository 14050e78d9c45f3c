"""Mode `distributed`: homes plan, and the coordinator asks for support."""
