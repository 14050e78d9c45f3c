"""Mode `envelope`: dynamic operating envelopes."""
