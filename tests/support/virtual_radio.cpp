// A SoapySDR module, driver=virtual, whose samples follow a simulated antenna's response to its GPIO.
// virtual_radio.py describes its arguments. It runs in real time, but has no thread of its own: each
// packet is made when it is read, from the GPIO's history. "Air" counts samples, lost ones included.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>

#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <deque>
#include <fstream>
#include <mutex>
#include <random>
#include <thread>

namespace {

using Complex = std::complex<double>;
using Sample = std::complex<float>;
using Codes = std::vector<int>;
using Air = long long;

double now() { return std::chrono::duration<double>(std::chrono::steady_clock::now().time_since_epoch()).count(); }
void sleepUntil(double time) { std::this_thread::sleep_for(std::chrono::duration<double>(time - now())); }

template <class T> std::vector<T> readTable(std::istream &file) {
    long long count = 0;
    file.read(reinterpret_cast<char *>(&count), sizeof count);
    std::vector<T> table(count);
    file.read(reinterpret_cast<char *>(table.data()), count * sizeof(T));
    if (!file) throw std::runtime_error("the scene cannot be read");
    return table;
}

// Solves a x = b in place. Every port has a resistance, so no pivot is zero.
void solve(std::vector<Complex> a, std::vector<Complex> &b) {
    const size_t n = b.size();
    for (size_t i = 0; i < n; i++)
        for (size_t row = 0; row < n; row++) {
            if (row == i) continue;
            const Complex factor = a[row * n + i] / a[i * n + i];
            for (size_t column = i; column < n; column++) a[row * n + column] -= factor * a[i * n + column];
            b[row] -= factor * b[i];
        }
    for (size_t i = 0; i < n; i++) b[i] /= a[i * n + i];
}

class VirtualRadio : public SoapySDR::Device {
public:
    explicit VirtualRadio(const SoapySDR::Kwargs &arguments) : args(arguments) {
        std::ifstream file(args.at("scene"), std::ios::binary);
        const auto sizes = readTable<long long>(file);
        feeds = sizes[0], varactors = sizes[1], bits = sizes[2], paths = sizes[3];
        impedance = readTable<Complex>(file), loads = readTable<Complex>(file);
        steering = readTable<Complex>(file), channelGains = readTable<Complex>(file);
        waves = readTable<Sample>(file), noise = readTable<Sample>(file);
        sequence = readTable<long long>(file), events = readTable<long long>(file);
        codes = commanded = Codes(varactors);
        gains = target = response(codes);
    }

    ~VirtualRadio() override {
        std::ofstream log(args.at("scene") + ".log");
        log << writes;
        for (int code : commanded) log << ' ' << code;
    }

    size_t getNumChannels(int) const override { return feeds; }
    double getSampleRate(int, size_t) const override { return rate; }
    void setFrequency(int, size_t, double hertz, const SoapySDR::Kwargs &) override { frequency = std::min(hertz, 6e9); }
    double getFrequency(int, size_t) const override { return frequency; }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"RX1", "RX2"}; }
    void setGain(int, size_t, double decibels) override { gain = std::pow(10, decibels / 20); }
    bool hasGainMode(int, size_t) const override { return true; }
    void setGainMode(int, size_t, bool automatic) override { agc = automatic; }

    SoapySDR::Stream *setupStream(int, const std::string &format, const std::vector<size_t> &wanted,
                                  const SoapySDR::Kwargs &) override {
        if (format != "CF32") throw std::runtime_error("only CF32 is offered");
        channels = wanted;
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }
    size_t getStreamMTU(SoapySDR::Stream *) const override { return packet; }

    int activateStream(SoapySDR::Stream *, int flags, long long timeNs, size_t) override {
        if (agc) throw std::runtime_error("the AGC was left on");
        position = packetEnd = std::max(position, flags & SOAPY_SDR_HAS_TIME ? airAtStamp(timeNs) : airAt(now()));
        if (first < 0) first = position;
        active = true;
        return 0;
    }
    int deactivateStream(SoapySDR::Stream *, int, long long) override { return active = false, 0; }

    int readStream(SoapySDR::Stream *, void *const *buffers, size_t room, int &flags, long long &timeNs,
                   long timeoutUs) override {
        const double deadline = now() + timeoutUs * 1e-6;
        flags = 0;
        if (position - first >= vanish && args["vanishing"] == "throw") throw std::runtime_error("no such device");
        if (position - first >= vanish && args["vanishing"] == "error") return SOAPY_SDR_STREAM_ERROR;
        if (!active || position - first >= vanish) return sleepUntil(deadline), SOAPY_SDR_TIMEOUT;
        if (position == packetEnd)
            if (int result = nextPacket()) return result;
        sleepUntil(std::min(due, deadline));
        if (due > deadline) return SOAPY_SDR_TIMEOUT;

        const Air count = std::min<Air>(room, packetEnd - position);
        if (timestamps != "none") flags |= SOAPY_SDR_HAS_TIME;
        timeNs = timestamps == "frozen" ? 0 : stamp(timestamps == "counted" ? first + delivered : position);
        render(reinterpret_cast<Sample *const *>(buffers), count);
        delivered += count;
        flags |= position < packetEnd ? SOAPY_SDR_MORE_FRAGMENTS : packetFlags;
        if (flags & SOAPY_SDR_END_BURST) active = false;
        return count;
    }

    bool hasHardwareTime(const std::string &what) const override { return what.empty() && timestamps != "none"; }
    long long getHardwareTime(const std::string &) const override {
        travel();
        // As on a radio with one command queue.
        if (!queue.empty() && depth) sleepUntil(hostAt(queue.back()));
        return timestamps == "none" ? 0 : stamp(airAt(now()));
    }
    void setHardwareTime(long long timeNs, const std::string &what) override {
        if (commands == "refused") throw std::invalid_argument("unknown time '" + what + "'");
        if (commands == "set_clock" && timeNs) epoch += timeNs - stamp(airAt(now()));
        if (commands == "timed" && what == "CMD") commandTime = timeNs;
    }

    std::vector<std::string> listGPIOBanks() const override { return {"MAIN"}; }
    void writeGPIODir(const std::string &, unsigned wanted, unsigned mask) override {
        outputs = (outputs & ~mask) | (wanted & mask);
    }
    void writeGPIO(const std::string &, unsigned value, unsigned mask) override {
        if (!commandTime) travel();
        while (!queue.empty() && queue.front() <= airAt(now())) queue.pop_front();
        if (depth && queue.size() >= depth) sleepUntil(hostAt(queue.front()));
        std::lock_guard<std::mutex> lock(mutex);
        // Commands keep their order, and a late one is carried out as it arrives.
        const double arrival = now() + (commandTime ? writeLatency : 0) + writeJitter * uniform(writeRandom);
        lastWrite = std::max({lastWrite, airAt(arrival), commandTime ? airAtStamp(commandTime) : 0});
        queue.push_back(lastWrite);
        pins = (pins & ~mask) | (value & mask);
        pinHistory.emplace_back(lastWrite, pins);
        while (pinHistory.size() > 1 && pinHistory[1].first <= airAt(now())) pinHistory.pop_front();
        writes++;
        decode((pins ^ inverted) & outputs);
        changes.emplace_back(lastWrite + filterDelay, commanded);
    }
    unsigned readGPIO(const std::string &) const override {
        getHardwareTime("");
        unsigned value = 0;
        for (const auto &[air, levels] : pinHistory)
            if (air <= airAt(now())) value = levels;
        return value;
    }

private:
    double option(const std::string &key) const { return std::stod(args.at(key)); }
    Air airAt(double host) const { return std::floor((host - opened) * trueRate); }
    double hostAt(Air air) const { return opened + (air + 1) / trueRate; }
    long long stamp(Air air) const { return epoch + std::llround(air * 1e9 / rate); }
    Air airAtStamp(long long timeNs) const { return std::llround((timeNs - epoch) * rate / 1e9); }
    void travel() const { sleepUntil(now() + writeLatency); }

    // Either `bits` lines for each varactor, or a bus of data, three address lines and a low strobe.
    void decode(unsigned levels) {
        const unsigned mask = (1u << bits) - 1, address = levels >> bits & 7;
        if (varactors * bits <= 32)
            for (size_t k = 0; k < varactors; k++) commanded[k] = levels >> (k * bits) & mask;
        else if (outputs >> (bits + 3) & ~levels >> (bits + 3) & 1 && address < varactors)
            commanded[address] = levels & mask;
    }

    // For each path, the gain to each fed port: the currents that its open-circuit voltages drive.
    std::vector<Sample> response(const Codes &state) const {
        const size_t ports = feeds + varactors;
        auto loaded = impedance;
        for (size_t k = 0; k < varactors; k++) loaded[(feeds + k) * (ports + 1)] += loads[state[k] * varactors + k];
        std::vector<Sample> result;
        for (size_t path = 0; path < paths; path++) {
            std::vector<Complex> currents(&steering[path * ports], &steering[path * ports] + ports);
            solve(loaded, currents);
            result.insert(result.end(), currents.begin(), currents.begin() + feeds);
        }
        return result;
    }

    // Begins a packet, or gives the error that comes in its place.
    int nextPacket() {
        const Air excess = airAt(now() - latency) - position - buffer;
        if (overflowAt < 0 && excess > packet) overflowAt = position + buffer, overflowSize = excess;
        if (overflowAt >= 0 && position >= overflowAt) {
            position = packetEnd += overflowSize, overflowAt = -1;
            if (option("overflows_reported")) return SOAPY_SDR_OVERFLOW;
        }
        packetEnd = position + packet, packetFlags = 0;
        double stall = 0;
        // Each event is its place in the delivered stream, samples lost, readStream's result, and a stall in us.
        if (event < events.size() && delivered >= events[event]) {
            const long long *entry = &events[(event += 4) - 4];
            position += entry[1], packetEnd += entry[1], stall = entry[3] * 1e-6;
            if (entry[2] < 0) return packetEnd = position, entry[2];
        }
        if (event < events.size() && delivered + packet >= events[event]) {
            packetEnd = position + std::max<Air>(1, events[event] - delivered);
            packetFlags = std::max<long long>(events[event + 2], 0);
        }
        due = hostAt(packetEnd) + latency + jitter * uniform(random) + stall;
        return 0;
    }

    // Each row of the sequence is a dwell's end within the cycle, and its codes.
    Air followSequence() {
        const size_t width = varactors + 1;
        const double speed = 1 + sequencerPpm * 1e-6;
        const double place = std::fmod(position * speed, sequence[sequence.size() - width]);
        size_t row = 0;
        while (sequence[row] <= place) row += width;
        codes.assign(&sequence[row + 1], &sequence[row + 1] + varactors);
        return position + Air(std::ceil((sequence[row] - place) / speed));
    }

    Air followPins() {
        std::lock_guard<std::mutex> lock(mutex);
        for (; !changes.empty() && changes.front().first <= position; changes.pop_front()) codes = changes.front().second;
        return changes.empty() ? packetEnd : changes.front().first;
    }

    void render(Sample *const *buffers, Air count) {
        const Air start = position, length = paths ? waves.size() / paths : 1;
        for (size_t c = 0; c < channels.size(); c++)
            std::copy_n(&noise[random() % (noise.size() - count)], count, buffers[c]);
        while (position < start + count) {
            const Codes before = codes;
            const Air at = (position - first) % length;
            Air stop = std::min({sequence.empty() ? followPins() : followSequence(), start + count, position + length - at});
            if (codes != before) target = response(codes), settled = position + Air(12 * settling);
            if (position >= settled) gains = target;
            else {
                stop = position + 1;
                for (size_t i = 0; i < gains.size(); i++) gains[i] += (target[i] - gains[i]) * float(1 - std::exp(-1 / settling));
            }
            for (size_t path = 0; path < paths; path++)
                for (size_t c = 0; c < channels.size(); c++) {
                    const Sample weight = gains[path * feeds + channels[c]], *wave = &waves[path * length + at];
                    Sample *out = buffers[c] + (position - start);
                    for (Air i = 0; i < stop - position; i++) out[i] += weight * wave[i];
                }
            position = stop;
        }
        for (size_t c = 0; c < channels.size(); c++) {
            const Sample weight(gain * channelGains[channels[c]]);
            for (Air i = 0; i < count; i++) buffers[c][i] *= weight;
        }
    }

    SoapySDR::Kwargs args;
    const double opened = now(), rate = option("rate"), trueRate = rate * (1 + option("ppm") * 1e-6);
    const double latency = option("latency"), jitter = option("jitter"), settling = option("settling") * rate;
    const double writeLatency = option("write_latency"), writeJitter = option("write_jitter");
    const double sequencerPpm = option("sequencer_ppm");
    const Air packet = option("packet"), buffer = option("buffer") * rate, vanish = option("vanish") * rate;
    const Air filterDelay = option("filter_delay");
    const size_t depth = option("queue");
    const unsigned inverted = option("inverted");
    const std::string timestamps = args.at("timestamps"), commands = args.at("commands");

    size_t feeds, varactors, bits, paths, event = 0, writes = 0;
    std::vector<Complex> impedance, loads, steering, channelGains;
    std::vector<Sample> waves, noise, gains, target;
    std::vector<long long> sequence, events;
    std::vector<size_t> channels;
    double frequency = 0, gain = 1, due = 0;
    bool agc = true, active = false;
    int packetFlags = 0;
    Air first = -1, position = 0, packetEnd = 0, delivered = 0, settled = 0, overflowAt = -1, overflowSize = 0;
    // A clock that counts from 1970, as one set by GPS does.
    long long epoch = 1700000000000000000, commandTime = 0;
    std::mt19937 random{1}, writeRandom{2};
    std::uniform_real_distribution<double> uniform;

    std::mutex mutex;
    unsigned pins = 0, outputs = 0;
    Air lastWrite = 0;
    Codes codes, commanded;
    std::deque<Air> queue;
    std::deque<std::pair<Air, unsigned>> pinHistory;
    std::deque<std::pair<Air, Codes>> changes;
};

SoapySDR::Registry registry(
    "virtual", [](const SoapySDR::Kwargs &args) { return SoapySDR::KwargsList(args.count("scene"), args); },
    [](const SoapySDR::Kwargs &args) -> SoapySDR::Device * { return new VirtualRadio(args); }, SOAPY_SDR_ABI_VERSION);

}  // namespace
