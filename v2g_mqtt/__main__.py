from v2g_mqtt.cli.app import main

if __name__ == "__main__":
    main()
