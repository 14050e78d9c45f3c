"""Mode `flatten`: the flattest load at the transformer."""
