from netsim.__main__ import main

main()
