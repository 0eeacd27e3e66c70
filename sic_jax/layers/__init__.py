"""Network layers and custom-gradient operations."""
