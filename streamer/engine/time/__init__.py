"""Event time: when a bucket closes, and what is late, stray or unseen."""
