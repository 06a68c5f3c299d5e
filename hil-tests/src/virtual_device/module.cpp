// The SoapySDR module of the virtual device. It holds no state: each call becomes a line on the Unix socket that the
// `socket` argument names, and the test at the other end answers with a line. Samples follow their line as CS16, one
// channel after the other.

#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <mutex>
#include <sstream>
#include <stdexcept>

namespace {

constexpr size_t SAMPLE_BYTES = 4;
constexpr size_t ANSWER_BYTES = 128;

// One connection to the test. The device has one for its settings, and each stream has its own.
class Link {
public:
    explicit Link(const std::string &path) : fd(socket(AF_UNIX, SOCK_STREAM, 0)) {
        sockaddr_un address{AF_UNIX, {}};
        path.copy(address.sun_path, sizeof address.sun_path - 1);
        if (connect(fd, reinterpret_cast<sockaddr *>(&address), sizeof address) != 0) {
            close(fd);
            throw std::runtime_error("no virtual device at " + path);
        }
    }
    Link(const Link &) = delete;
    ~Link() { close(fd); }

    void put(const void *bytes, size_t count) const {
        if (send(fd, bytes, count, MSG_NOSIGNAL) != ssize_t(count)) throw std::runtime_error("the device has gone");
    }

    void get(void *bytes, size_t count) const {
        if (recv(fd, bytes, count, MSG_WAITALL) != ssize_t(count)) throw std::runtime_error("the device has gone");
    }

    template <typename... Words> void write_call(const Words &...words) const {
        std::ostringstream line;
        line.precision(17);
        ((line << words << ' '), ...) << '\n';
        put(line.str().data(), line.str().size());
    }

    // An answer is padded to a fixed length. One that begins with '!' is an error.
    std::string read_answer() const {
        std::string line(ANSWER_BYTES, ' ');
        get(line.data(), line.size());
        line.erase(line.find_last_not_of(' ') + 1);
        if (line[0] == '!') throw std::runtime_error(line.substr(1));
        return line;
    }

private:
    int fd;
};

struct Channels {
    Link link;
    int direction;
    size_t count;
    size_t packet;
};

Channels &channels(SoapySDR::Stream *stream) { return *reinterpret_cast<Channels *>(stream); }

class VirtualDevice : public SoapySDR::Device {
public:
    explicit VirtualDevice(const SoapySDR::Kwargs &args) : path(args.at("socket")), control(path) {
        ask("open", args.count("master_clock_rate") ? args.at("master_clock_rate") : "0");
    }

    std::string getDriverKey() const override { return ask("driver"); }
    std::string getHardwareKey() const override { return "virtual " + ask("driver"); }
    size_t getNumChannels(int direction) const override { return number("channels", direction); }

    std::vector<std::string> listAntennas(int direction, size_t) const override { return list("antennas", direction); }
    void setAntenna(int direction, size_t, const std::string &name) override { ask("set", direction, "antenna", name); }
    std::string getAntenna(int direction, size_t) const override { return ask("get", direction, "antenna"); }

    SoapySDR::Range getGainRange(int, size_t) const override { return {0, number("gain_range")}; }
    void setGain(int direction, size_t, double db) override { ask("set", direction, "gain", db); }
    double getGain(int direction, size_t) const override { return number("get", direction, "gain"); }

    void setFrequency(int direction, size_t, double hertz, const SoapySDR::Kwargs &) override {
        ask("set", direction, "frequency", hertz);
    }
    double getFrequency(int direction, size_t) const override { return number("get", direction, "frequency"); }
    void setSampleRate(int direction, size_t, double hertz) override { ask("set", direction, "rate", hertz); }
    double getSampleRate(int direction, size_t) const override { return number("get", direction, "rate"); }

    std::vector<std::string> listClockSources() const override { return list("references"); }
    void setClockSource(const std::string &name) override { ask("set", SOAPY_SDR_RX, "clock_source", name); }
    std::vector<std::string> listTimeSources() const override { return list("references"); }
    void setTimeSource(const std::string &name) override { ask("set", SOAPY_SDR_RX, "time_source", name); }
    bool hasHardwareTime(const std::string &) const override { return true; }
    long long getHardwareTime(const std::string &) const override { return std::stoll(ask("time")); }

    std::string getNativeStreamFormat(int, size_t, double &full_scale) const override {
        full_scale = number("full_scale");
        return SOAPY_SDR_CS16;
    }

    SoapySDR::Stream *setupStream(int direction, const std::string &format, const std::vector<size_t> &list,
                                  const SoapySDR::Kwargs &) override {
        if (format != SOAPY_SDR_CS16) throw std::runtime_error("the virtual device carries CS16 only");
        const size_t packet = number("setup", direction, list.size());
        return reinterpret_cast<SoapySDR::Stream *>(new Channels{Link(path), direction, list.size(), packet});
    }
    void closeStream(SoapySDR::Stream *stream) override { delete &channels(stream); }
    size_t getStreamMTU(SoapySDR::Stream *stream) const override { return channels(stream).packet; }

    int activateStream(SoapySDR::Stream *stream, int flags, long long ns, size_t) override {
        return number("activate", channels(stream).direction, flags, ns);
    }
    int deactivateStream(SoapySDR::Stream *stream, int, long long) override {
        return number("deactivate", channels(stream).direction);
    }

    int readStream(SoapySDR::Stream *stream, void *const *buffers, size_t wanted, int &flags, long long &ns,
                   long) override {
        const Channels &rx = channels(stream);
        int count = 0;
        rx.link.write_call("read", wanted);
        std::istringstream(rx.link.read_answer()) >> count >> ns;
        for (size_t i = 0; count > 0 && i < rx.count; i++) rx.link.get(buffers[i], count * SAMPLE_BYTES);
        flags = SOAPY_SDR_HAS_TIME;
        return count;
    }

    int writeStream(SoapySDR::Stream *stream, const void *const *buffers, size_t count, int &flags, long long ns,
                    long) override {
        const Channels &tx = channels(stream);
        tx.link.write_call("write", count, flags, ns);
        for (size_t i = 0; i < tx.count; i++) tx.link.put(buffers[i], count * SAMPLE_BYTES);
        return std::stoi(tx.link.read_answer());
    }

    int readStreamStatus(SoapySDR::Stream *stream, size_t &, int &, long long &, long) override {
        channels(stream).link.write_call("status");
        return std::stoi(channels(stream).link.read_answer());
    }

private:
    template <typename... Words> std::string ask(const Words &...words) const {
        const std::lock_guard<std::mutex> one_call_at_a_time(mutex);
        control.write_call(words...);
        return control.read_answer();
    }

    template <typename... Words> double number(const Words &...words) const { return std::stod(ask(words...)); }

    template <typename... Words> std::vector<std::string> list(const Words &...words) const {
        std::istringstream line(ask(words...));
        std::vector<std::string> names;
        for (std::string name; line >> name;) names.push_back(name);
        return names;
    }

    const std::string path;
    const Link control;
    mutable std::mutex mutex;
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &args) {
    return args.count("socket") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
}

SoapySDR::Device *make(const SoapySDR::Kwargs &args) { return new VirtualDevice(args); }

const SoapySDR::Registry registration("virtual", &find, &make, SOAPY_SDR_ABI_VERSION);

} // namespace
