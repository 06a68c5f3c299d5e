# A subscriber as UERANSIM takes it.
supi: 'imsi-001010000000001'
mcc: '001'
mnc: '01'
protectionScheme: 0
homeNetworkPublicKey: '5a8d38864820197c3394b92613b20b91633cbd897119273bf8e4a6f4eec0a650'
homeNetworkPublicKeyId: 1
routingIndicator: '0000'
key: '00112233445566778899AABBCCDDEEFF'
op: '0F1E2D3C4B5A69788796A5B4C3D2E1F0'
opType: 'OPC'
amf: '8000'
imeiSv: '4901542032375101'
gnbSearchList:
  - 127.0.0.1
sessions:
  - type: 'IPv4'
    apn: 'internet'
    slice:
      sst: 1
configured-nssai:
  - sst: 1
default-nssai:
  - sst: 1
    sd: 1
integrity: { IA1: true, IA2: true, IA3: true }
ciphering: { EA1: true, EA2: true, EA3: true }
