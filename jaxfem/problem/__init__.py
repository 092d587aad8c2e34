"""What a user describes: equations, materials and boundaries. Nothing here knows a mesh."""
