"""What can be asked: which kernels each question needs, and which state of a treatment each of them sees."""
