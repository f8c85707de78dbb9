"""Running the program: its command, its folder, its process, and the files that it depends on."""
