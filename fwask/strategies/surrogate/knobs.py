class P:
    nmul=1.5; nmin=8; nmax=300; length=2.0; cands=10; kappa=0.5; reach=3.0; a0=0.15
    up=0.5; down=0.15; follow=0.3; gdown=0.15; ftarget=1.0; srate=0.12; sclip=30; shift=0.5
    off=(); eta=0.5; prior=0.1; gevery=2; cap=3; mfit=2; share=0; local=1; slow=1.5; win=20; gap=0.01
    margin=0.3; radial=3; opening=1; flat=1e-12; gmax=3; fhi=1.5; flo=0.3; switch=0.3; smax=0.5
    cubic=1; shift1=0.5; extra=2.0; g0=0.3; g1=0.3; tr=0.15; pull=0.02; calm=0.5; sq=0.5; rup=0.3; rdown=0.3; its=5; tol=1e-3; kap1=0.0; wr=1.0; w0=1e-2; axis=0.0; rmax=3.0; sg=0.0
