"""Where channels come from: scenarios, layouts, random draws and channel files."""
