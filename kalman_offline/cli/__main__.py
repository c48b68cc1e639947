from kalman_offline.cli import main

main()
