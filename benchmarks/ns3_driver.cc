// The traffic of benchmarks/agreement.py on ns-3's lr-wpan, until every queue is empty.
// Arguments: radius, period, unicast, seed, messages. Standard input: x and y of each node.
// Prints the percentage delivered, the mean delay in ms, and the receptions offered.
#include <ns3/core-module.h>
#include <ns3/lr-wpan-module.h>
#include <ns3/mobility-module.h>
#include <ns3/propagation-module.h>
#include <ns3/spectrum-module.h>

#include <algorithm>
#include <cstring>
#include <iostream>
#include <set>

using namespace ns3;

constexpr int PAYLOAD = 35;  // with 11 bytes of header and checksum, a frame of 46
struct Label { int sender, number; double submitted; };

std::vector<Ptr<LrWpanNetDevice>> devices;
std::vector<std::vector<int>> neighbours;
std::set<std::tuple<int, int, int>> arrived;
Ptr<UniformRandomVariable> uniform;
double period, delays;
long wanted, offered;
int unicast, messages;

Mac16Address AddressOf(int node) {
  uint8_t bytes[2] = {uint8_t((node + 1) >> 8), uint8_t(node + 1)};
  Mac16Address address;
  address.CopyFrom(bytes);
  return address;
}

void Send(int node, int number) {
  const auto& near = neighbours[node];
  McpsDataRequestParams request;
  request.m_srcAddrMode = request.m_dstAddrMode = SHORT_ADDR;
  request.m_dstAddr = unicast ? AddressOf(near[uniform->GetInteger(0, near.size() - 1)]) : Mac16Address("ff:ff");
  request.m_txOptions = unicast ? TX_OPTION_ACK : TX_OPTION_NONE;
  uint8_t bytes[PAYLOAD] = {};
  Label label{node, number, Simulator::Now().GetSeconds()};
  std::memcpy(bytes, &label, sizeof label);
  devices[node]->GetMac()->McpsDataRequest(request, Create<Packet>(bytes, PAYLOAD));
  wanted += unicast ? 1 : near.size();
  Time gap = Seconds(-period * std::log(1 - uniform->GetValue()));
  if (number + 1 < messages) Simulator::Schedule(gap, &Send, node, number + 1);
}

void Receive(int node, McpsDataIndicationParams, Ptr<Packet> packet) {
  Label label;
  packet->CopyData(reinterpret_cast<uint8_t*>(&label), sizeof label);
  const auto& near = neighbours[node];
  if (std::binary_search(near.begin(), near.end(), label.sender) && arrived.emplace(label.sender, label.number, node).second)
    delays += Simulator::Now().GetSeconds() - label.submitted;
}

void Radiate(int node, Ptr<const Packet>) { offered += unicast ? 1 : neighbours[node].size(); }

int main(int, char** arguments) {
  double radius = std::atof(arguments[1]);
  period = std::atof(arguments[2]), unicast = std::atoi(arguments[3]), messages = std::atoi(arguments[5]);
  RngSeedManager::SetRun(std::atoi(arguments[4]));
  uniform = CreateObject<UniformRandomVariable>();
  // Our noise is -96 dBm, and ns-3's -107 dBm, so a loss of 11 dB more makes every SNR equal.
  auto loss = CreateObject<LogDistancePropagationLossModel>();
  loss->SetPathLossExponent(3);
  loss->SetReference(1, 40.2 + 11);
  auto channel = CreateObject<SingleModelSpectrumChannel>();
  channel->AddPropagationLossModel(loss);
  std::vector<Vector> places;
  for (double x, y; std::cin >> x >> y;) places.emplace_back(x, y, 0);
  neighbours.resize(places.size());
  for (int node = 0; node < int(places.size()); node++) {
    auto device = devices.emplace_back(CreateObject<LrWpanNetDevice>());
    auto place = CreateObject<ConstantPositionMobilityModel>();
    place->SetPosition(places[node]);
    device->SetAddress(AddressOf(node));
    device->SetChannel(channel);
    CreateObject<Node>()->AddDevice(device);
    device->GetPhy()->SetMobility(place);
    device->GetPhy()->TraceConnectWithoutContext("PhyTxBegin", MakeBoundCallback(&Radiate, node));
    device->GetMac()->SetMcpsDataIndicationCallback(MakeBoundCallback(&Receive, node));
    for (int other = 0; other < int(places.size()); other++)
      if (other != node && CalculateDistance(places[node], places[other]) <= radius) neighbours[node].push_back(other);
    if (!neighbours[node].empty()) Simulator::Schedule(Seconds(0), &Send, node, 0);
  }
  Simulator::Run();
  std::cout << 100.0 * arrived.size() / wanted << ' ' << 1e3 * delays / arrived.size() << ' ' << offered << '\n';
}
