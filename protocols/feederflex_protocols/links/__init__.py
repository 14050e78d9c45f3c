"""The sockets that messages travel on, and the faults that can be injected into them."""
