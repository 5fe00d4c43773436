"""What a file does not say of itself: its layout, its columns' roles and its interval."""
