"""The built-in venues. Like any other, they import only keeper.venue."""
