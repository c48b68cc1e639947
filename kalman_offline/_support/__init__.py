"""Small services that know nothing of filters."""
