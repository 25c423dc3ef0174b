class P:
    nmul=1.6; nmin=6.5; nmax=300; cands=20; kappa=1.2; reach=2.7; a0=0.17
    up=.62; down=.2; follow=0.3; gdown=0.16; srate=0.1; sclip=30; shift=.7; shift1=1.0
    eta=.85; cap=3; mfit=2; slow=1.9; win=6; gap=0.02; win2=25; flat=1e-12; fhi=1.6; flo=0.3; switch=0.15; smax=0.6
    g0=.37; g1=.5; tr=.08; pull=.02; calm=.9; sq=-.3; rup=.3; rdown=.35; rmax=4; w0=.15; radial=2.5
    revisit=1; share=1; inherit=0.5; smooth=0; hop=0.1; wide=1.0; opening=1; move=0.3; mis=0.5; fmargin=-0.5; cmargin=1.0; nn=3; settle=1
    kappa=2; tie=1.0; pace0=1.0; pace2=1.3; a1=.15; win=3; gap=.1; scat=0; flat=1e-11; ratepow=1.0; starts=3
    nmin=7; cands=20; reach=2.4; a0=.15; up=.62; down=.18; srate=.11; g0=.55; pull=.03; radial=2.75; slow=1.75; win2=15; a1=.17; kappa=3; smax=.5; shift=.8; shift1=.95; share=0; inherit=1; pace2=1.35
    cdown=.2; fmax=-.2
    cdown=.1; cmargin=.4; om=1; sw=.5
    sw=1
