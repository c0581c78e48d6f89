"""What a learned scheme gets wrong, measured along fresh paths."""
