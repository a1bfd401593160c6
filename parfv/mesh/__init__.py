"""Read or generate a mesh: its faces, geometry and quality."""
