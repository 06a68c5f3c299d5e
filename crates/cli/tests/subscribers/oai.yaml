# A subscriber as OAI's nrUE takes it in YAML.
uicc0:
  imsi: 001010000000001
  key: 00112233445566778899aabbccddeeff
  opc: 0F1E2D3C4B5A69788796A5B4C3D2E1F0
  pdu_sessions:
    - dnn: internet
      nssai_sst: 1

thread-pool: "-1,-1"
