from stream_kde.cli import main

main()
