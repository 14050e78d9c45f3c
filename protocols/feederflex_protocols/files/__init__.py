"""How files are read, checked and written, wherever they are used."""
