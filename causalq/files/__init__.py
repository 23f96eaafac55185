"""What every kind of file shares: bytes in and out, atomic writes, and the guards of other programs' syntax."""
