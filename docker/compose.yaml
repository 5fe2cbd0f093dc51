# A gateway with its own Mosquitto. In this folder:
#   cp env.example .env        # and fill in the passwords
#   edit config/config.yaml    # your buses and devices
#   docker compose up --build --detach
x-service: &service
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 5m, max-file: "3"}

services:
  panel2mqtt:
    <<: *service
    build:
      context: ..
      dockerfile: docker/Dockerfile
    depends_on: [mosquitto]
    environment:
      GATEWAY_PASSWORD: ${GATEWAY_PASSWORD:?copy env.example to .env and fill it in}
      WEB_PASSWORD: ${WEB_PASSWORD:?copy env.example to .env and fill it in}
    ports:
      - "127.0.0.1:8080:8080"
    volumes:
      # The folder and not the file, or a reload would miss what an editor saves.
      - ./config:/etc/panel2mqtt:ro
      - panel2mqtt-state:/var/lib/panel2mqtt
      # "devices:" would bind an adapter's number for good. This follows a
      # replugged one, and the rules below say which devices may be opened.
      - /dev:/host/dev:ro
    device_cgroup_rules:
      - "c 188:* rw" # ttyUSB
      - "c 166:* rw" # ttyACM
      # - "c 4:64 rw"   # ttyS0
      # - "c 204:* rw"  # ttyAMA
      # - "c 89:* rw"   # i2c; add its group too
    group_add:
      - "${SERIAL_GID:-20}"
    ulimits:
      rtprio: 1 # for the parity switch of a nine-bit bus

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    user: "1883:1883"
    command:
      - sh
      - -ec
      - |
        umask 077
        printf 'gateway:%s\nplant:%s\n' "$$GATEWAY_PASSWORD" "$$PLANT_PASSWORD" > /tmp/passwords
        mosquitto_passwd -U /tmp/passwords
        exec mosquitto -c /mosquitto/config/mosquitto.conf
    environment:
      GATEWAY_PASSWORD: ${GATEWAY_PASSWORD:?copy env.example to .env and fill it in}
      PLANT_PASSWORD: ${PLANT_PASSWORD:?copy env.example to .env and fill it in}
    ports:
      - "${MQTT_ADDRESS:-127.0.0.1}:1883:1883"
    tmpfs: [/tmp]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - mosquitto-data:/mosquitto/data

volumes:
  panel2mqtt-state:
  mosquitto-data:
