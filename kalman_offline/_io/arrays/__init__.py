"""Files of named arrays, checked before anything is allocated. Models and data share them."""
