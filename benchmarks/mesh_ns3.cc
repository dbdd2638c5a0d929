// The ns-3 side of `v2g probe`. mesh_validation.py builds and runs it.
//
//   mesh_ns3 --shape=chain --n=4 --rate=11 --bytes=100 --pps=150
//     prints the delivered fraction, goodput in kbit/s, and mean and 95th-percentile delay in ms
//   mesh_ns3 --shape=thresholds
//     prints the signal-to-noise ratio at which each rate has a bit error rate of 1e-5

#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/mobility-module.h"
#include "ns3/network-module.h"
#include "ns3/propagation-module.h"
#include "ns3/wifi-module.h"

#include <algorithm>
#include <cstdio>
#include <map>
#include <numeric>

using namespace ns3;

static const double START_S = 1;
static const uint16_t PORT = 9;
static double seconds = 40;
static uint32_t payloadBytes = 100;
static std::map<uint64_t, double> sentAt;
static std::vector<double> delays;
static uint64_t deliveredInTime = 0;

static void Send(Ptr<Socket> socket, Ptr<ExponentialRandomVariable> gap)
{
    double now = Simulator::Now().GetSeconds();
    if (now >= START_S + seconds)
        return;
    Ptr<Packet> packet = Create<Packet>(payloadBytes);
    sentAt[packet->GetUid()] = now;
    socket->Send(packet);
    Simulator::Schedule(Seconds(gap->GetValue()), &Send, socket, gap);
}

static void Receive(Ptr<Socket> socket)
{
    double now = Simulator::Now().GetSeconds();
    while (Ptr<Packet> packet = socket->Recv())
    {
        delays.push_back(now - sentAt.at(packet->GetUid()));
        deliveredInTime += now <= START_S + seconds;
    }
}

static void PrintThresholds()
{
    auto model = CreateObject<NistErrorRateModel>();
    for (std::string name : {"DsssRate1", "DsssRate2", "DsssRate5_5", "DsssRate11", "OfdmRate6",
                             "OfdmRate9", "OfdmRate12", "OfdmRate18", "OfdmRate24", "OfdmRate36",
                             "OfdmRate48", "OfdmRate54"})
    {
        WifiTxVector vector;
        vector.SetMode(WifiMode(name + "Mbps"));
        vector.SetChannelWidth(name[0] == 'D' ? 22 : 20);
        double db = -10;
        while (model->GetChunkSuccessRate(vector.GetMode(), vector, DbToRatio(db), 8192) < 0.9213)
            db += 0.01;
        std::printf("%s %.1f dB\n", name.c_str(), db);
    }
}

static Ptr<YansWifiChannel> MakeChannel(const NodeContainer& nodes, bool chain)
{
    auto loss = CreateObject<MatrixPropagationLossModel>();
    loss->SetDefaultLoss(chain ? 1000 : 50);
    for (uint32_t i = 1; i < nodes.GetN(); i++)
        loss->SetLoss(nodes.Get(i - 1)->GetObject<MobilityModel>(),
                      nodes.Get(i)->GetObject<MobilityModel>(), 50);
    auto channel = CreateObject<YansWifiChannel>();
    channel->SetPropagationLossModel(loss);
    channel->SetPropagationDelayModel(CreateObject<ConstantSpeedPropagationDelayModel>());
    return channel;
}

int main(int argc, char** argv)
{
    std::string shape = "star", rate = "11";
    uint32_t n = 1;
    double pps = 20;
    CommandLine line;
    line.AddValue("shape", "star, chain or thresholds", shape);
    line.AddValue("n", "senders of a star, or hops of a chain", n);
    line.AddValue("rate", "Mbit/s", rate);
    line.AddValue("bytes", "UDP payload", payloadBytes);
    line.AddValue("pps", "packets a second from each sender", pps);
    line.AddValue("seconds", "how long the senders send", seconds);
    line.Parse(argc, argv);
    bool chain = shape == "chain";

    NodeContainer nodes(n + 1);
    MobilityHelper().Install(nodes);
    std::replace(rate.begin(), rate.end(), '.', '_');
    StringValue mode("DsssRate" + rate + "Mbps");
    WifiHelper wifi;
    wifi.SetStandard(WIFI_STANDARD_80211b);
    wifi.SetRemoteStationManager("ns3::ConstantRateWifiManager", "DataMode", mode, "ControlMode", mode);
    YansWifiPhyHelper phy;
    phy.SetChannel(MakeChannel(nodes, chain));
    WifiMacHelper mac;
    mac.SetType("ns3::AdhocWifiMac");
    NetDeviceContainer devices = wifi.Install(phy, mac, nodes);
    if (shape == "thresholds")
    {
        PrintThresholds();
        return 0;
    }

    InternetStackHelper().Install(nodes);
    Ipv4InterfaceContainer addresses = Ipv4AddressHelper("10.0.0.0", "255.255.0.0").Assign(devices);
    NeighborCacheHelper().PopulateNeighborCache();
    for (uint32_t i = 2; chain && i <= n; i++)
        Ipv4StaticRoutingHelper()
            .GetStaticRouting(nodes.Get(i)->GetObject<Ipv4>())
            ->AddHostRouteTo(addresses.GetAddress(0), addresses.GetAddress(i - 1), 1);

    Ptr<Socket> sink = Socket::CreateSocket(nodes.Get(0), UdpSocketFactory::GetTypeId());
    sink->Bind(InetSocketAddress(Ipv4Address::GetAny(), PORT));
    sink->SetRecvCallback(MakeCallback(&Receive));
    for (uint32_t i = chain ? n : 1; i <= n; i++)
    {
        Ptr<Socket> socket = Socket::CreateSocket(nodes.Get(i), UdpSocketFactory::GetTypeId());
        socket->Connect(InetSocketAddress(addresses.GetAddress(0), PORT));
        auto gap = CreateObject<ExponentialRandomVariable>();
        gap->SetAttribute("Mean", DoubleValue(1 / pps));
        Simulator::Schedule(Seconds(START_S + gap->GetValue()), &Send, socket, gap);
    }
    Simulator::Stop(Seconds(START_S + seconds + 5));
    Simulator::Run();

    std::sort(delays.begin(), delays.end());
    double count = delays.size();
    std::printf("%.4f,%.1f,%.3f,%.3f\n", count / sentAt.size(),
                deliveredInTime * payloadBytes * 8 / seconds / 1000,
                1000 * std::accumulate(delays.begin(), delays.end(), 0.0) / count,
                1000 * delays.at(0.95 * count));
    Simulator::Destroy();
}
