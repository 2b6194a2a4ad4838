"""What the library needs of the computer: files, threads and compiled code. It holds no physics."""
