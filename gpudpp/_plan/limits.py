def check_window(*a): pass
def check_torus(*a): pass
def check_repulsion(*a): pass
