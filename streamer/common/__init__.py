"""What every layer may use. Nothing here imports another folder of the streamer."""
