def covariance_of():pass
def for_refits(p,*a):return p
