"""What a process is: the notation, the shipped rules and their mean-field theory."""
