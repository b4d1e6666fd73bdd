"""What the stations say of a located earthquake: peak motion, magnitude and offsets."""
