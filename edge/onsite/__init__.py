"""What the technician's commands do, apart from parsing and printing."""
