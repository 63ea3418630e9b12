"""The file formats that tables come in. Each becomes a `Sheet`; `opening` tells them apart."""
