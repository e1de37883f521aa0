T = dict(
    opening=4, m0=30, m1=6, mmax=110, lr=0.25, reg=0.3, offreg=2.0, kap=1.0, warps=(0.3, 1, 3, 30), patience=12, floor=0.05,
    C=50, rounds=3, shrink=0.9, rate=0.2, interp=1, prior={}, grad=1, diffs=1, expand=0, memory=1, qm=0.65, sep=0.0, qw=1e-7,
    rm=8, own=0, emax=120, ekap=1.5, epw=1.0, efail=0.7, ph0=0.4, th0=0.6, etop=4, e0=0.15, e1=6, far=0, blend=0.3, elite=3, pol=1,
    patience2=12, mlsl=0, mr=.15, fr=.12, nk=4, ns=0.9, qwarp=0, rwarp=1.0, resweep=1, back=0, ties=0, r0=0.2, grow=1.5, flo=0.7, share=0, esweep=1, l0=1.0, heavy=0.5, hess=0,
)
