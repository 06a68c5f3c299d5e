# A cell of the srsRAN Project or OCUDU gNB for config/srsran-zmq.toml: band n78, 20 MHz, 30 kHz, with no core network.
# What is not named here keeps the gNB's default. See docs/srsran.md.

cell_cfg:
  band: 78
  dl_arfcn: 632628
  channel_bandwidth_MHz: 20
  common_scs: 30
  pci: 1

ru_sdr:
  device_driver: zmq
  device_args: tx_port=tcp://127.0.0.1:2000,rx_port=tcp://127.0.0.1:2001
  srate: 23.04
  tx_gain: 0
  rx_gain: 0

cu_cp:
  amf:
    no_core: true
    addr: 127.0.0.1
    bind_addr: 127.0.0.1

# Log every physical channel with its payload, and every RRC message.
log:
  filename: gnb.log
  phy_level: info
  rrc_level: debug
  hex_max_size: -1
  broadcast_enabled: true
