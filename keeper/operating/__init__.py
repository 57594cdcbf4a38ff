"""Commands that act on a keeper from outside its process."""
