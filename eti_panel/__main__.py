from eti_panel.cli import main

if __name__ == "__main__":
    main()
