"""Mode `negotiated`: prices and plans agreed by ADMM."""
