#include "tools/bench/findings.hpp"

#include <cmath>

#include <fmt/ranges.h>

#include "io/src/text.hpp"
#include "tools/common/report/charts.hpp"
#include "tools/common/units.hpp"

namespace nrs::bench {
namespace {

std::string as_bandwidth(double bytes_per_second) {
  return fmt::format("{:.{}f} MB/s", bytes_per_second / 1e6, bytes_per_second < 1e7 ? 1 : 0);
}

/// One user's figure in both orders.
struct FigurePair {
  FigurePair(const Plan& plan, const MixComparison& runs, std::size_t user)
      : is_latency(runs.mix.users[user].figure == UserLoad::Figure::kLatency) {
    const auto figure_of = [&](const UserFigures& got) {
      if (!is_latency) return got.bandwidth;
      // With no read ended, one has taken all of the time.
      return got.latency_ns.count() > 0 ? static_cast<double>(got.latency_ns.percentile(99))
                                        : static_cast<double>(plan.runtime.count());
    };
    arrival = figure_of(runs.arrival.users[user]);
    scheduled = figure_of(runs.scheduled.users[user]);
  }

  /// Above 1 where the scheduler is better. A user who is starved gets a byte a second.
  [[nodiscard]] double gain() const {
    const double ratio = std::max(scheduled, 1.0) / std::max(arrival, 1.0);
    return is_latency ? 1 / ratio : ratio;
  }
  /// Whether they are further apart than two runs of the same thing can be.
  [[nodiscard]] bool differs() const {
    const double factor = std::max(gain(), 1 / gain());
    return is_latency ? factor >= 2 && std::abs(scheduled - arrival) >= 1e6 : factor >= 1.15;
  }
  [[nodiscard]] std::string text_of(double figure) const {
    return is_latency ? fmt::format("{:.{}f} ms", figure / 1e6, figure < 1e7 ? 2 : 0)
                      : as_bandwidth(figure);
  }

  bool is_latency;
  double arrival = 0;
  double scheduled = 0;
};

report::Rows device_table(const DeviceFigures& device) {
  return {{"device " + device.disk, device.is_direct ? "direct I/O" : "through the page cache"},
          {"sequential reads", as_bandwidth(device.read_rate)},
          {"sequential writes", as_bandwidth(device.write_rate)},
          {"one random read of 4 KiB", fmt::format("{:.3f} ms", device.latency_ns / 1e6)},
          {fmt::format("{} of them at a time", DeviceFigures::kDeepQueue),
           fmt::format("{:.0f} IOPS", device.deep_iops)},
          {"the kernel's read-ahead",
           device.read_ahead_kib ? fmt::format("{} KiB", *device.read_ahead_kib) : "unknown"}};
}

report::Rows mix_table(const Findings& findings) {
  report::Rows rows{{"mix", "arrival order", "scheduler", "gain"}};
  for (const MixComparison& runs : findings.mixes) {
    for (std::size_t user = 0; user < runs.mix.users.size(); ++user) {
      const FigurePair pair(findings.plan, runs, user);
      rows.push_back({runs.mix.users[user].description, pair.text_of(pair.arrival),
                      pair.text_of(pair.scheduled),
                      pair.gain() < 1000 ? fmt::format("{:.2f}x", pair.gain()) : "-"});
    }
  }
  return rows;
}

enum class Verdict : std::uint8_t { kGain, kLoss, kProcessorBound, kCached, kTie };

Verdict verdict_on(const Plan& plan, const MixComparison& runs) {
  if (runs.arrival.is_cached || runs.scheduled.is_cached) return Verdict::kCached;
  const FigurePair pair(plan, runs, 0);
  if (!pair.differs()) return Verdict::kTie;
  if (pair.gain() > 1) return Verdict::kGain;
  // Only the scheduler's side pays for a network and its clients.
  return runs.scheduled.is_processor_bound ? Verdict::kProcessorBound : Verdict::kLoss;
}

std::string verdict(const Findings& findings) {
  constexpr std::array<std::string_view, 4> kSentences{
      "The scheduler gains on", "It loses on", "Not judged, because the processors were the limit",
      "Not judged, because a cache answered reads"};
  std::array<std::vector<std::string>, kSentences.size() + 1> names;
  for (const MixComparison& runs : findings.mixes) {
    names[static_cast<std::size_t>(verdict_on(findings.plan, runs))].push_back(runs.mix.name);
  }
  const auto has = [&](Verdict kind) { return !names[static_cast<std::size_t>(kind)].empty(); };
  std::string text;
  if (!has(Verdict::kGain)) {
    const bool is_partial = has(Verdict::kProcessorBound) || has(Verdict::kCached);
    text = fmt::format("The scheduler gains nothing here{}.\n",
                       is_partial ? ", as far as could be judged" : "");
  }
  for (std::size_t i = 0; i < kSentences.size(); ++i) {
    if (!names[i].empty()) {
      text += fmt::format("{}: {}.\n", kSentences[i], fmt::join(names[i], ", "));
    }
  }
  return text;
}

std::string cautions(const Findings& findings) {
  // What sites with arrays set, and where the kernel's own read-ahead makes long requests.
  constexpr std::uint64_t kTunedReadAheadKib = 4096;
  std::string text;
  if (findings.device.disk.find(':') != std::string::npos) {
    text += "Caution: ZFS, NFS and the like have caches of their own. --size must be far larger.\n";
  }
  if (!findings.plan.has_long_files()) {
    text += "Caution: the files were too short for reliable figures. Use a --size of 7g or more.\n";
  }
  if (findings.device.read_ahead_kib.value_or(kTunedReadAheadKib) < kTunedReadAheadKib) {
    text +=
        "On rotating disks, a read_ahead_kb of 4096 makes copies faster in arrival order too.\n";
  }
  return text;
}

std::string settings(const Findings& findings) {
  return fmt::format(
      "The settings that were measured, for /etc/nrs/serve.toml or /etc/nrs/xrootd.toml:\n\n"
      "    policy = \"{}\"\n"
      "    fair-by = \"user\"\n"
      "    # Each device is learned as it is used. To state what was measured here:\n"
      "    #device = \"{}\"\n\n"
      "To load the scheduler into stock XRootD, in its config:\n\n"
      "    ofs.osslib ++ /usr/lib/libXrdOssNrs.so /etc/nrs/xrootd.toml\n",
      PolicyConfig().name, tools::format_device(findings.device.profile()));
}

void add_charts(report::HtmlPage& page, const MixComparison& runs) {
  std::vector<report::Series> rates;
  std::vector<report::Measurements> latencies;
  const report::Timeline unused;
  for (std::size_t user = 0; user < runs.mix.users.size(); ++user) {
    const UserLoad& load = runs.mix.users[user];
    for (const auto& [figures, order] :
         {std::pair(&runs.scheduled, "scheduler"), std::pair(&runs.arrival, "arrival order")}) {
      if (load.figure == UserLoad::Figure::kLatency) {
        latencies.push_back({order, figures->users[user].latency_ns, unused, {}, {}});
      } else {
        rates.push_back({fmt::format("{}: {}", io::trim(load.description), order),
                         figures->users[user].timeline});
      }
    }
  }
  if (!latencies.empty()) {
    report::Chart chart = report::latency_chart(latencies);
    chart.title = "Latency: " + runs.mix.name;
    page.add_chart(chart);
  }
  page.add_chart(report::linear_chart(
      "Bandwidth: " + runs.mix.name,
      runs.mix.is_time_based ? "seconds, ramp time included" : "seconds; a sync shows as a gap",
      "MB/s", std::move(rates)));
}

}  // namespace

std::string to_text(const Findings& findings) {
  return fmt::format("{}\n{}\n{}{}\n{}", report::aligned(device_table(findings.device)),
                     report::aligned(mix_table(findings)), verdict(findings), cautions(findings),
                     settings(findings));
}

std::string to_html(const Findings& findings) {
  report::HtmlPage page("nrs bench " + findings.directory);
  page.add_paragraph(verdict(findings) + cautions(findings));
  page.add_table(mix_table(findings));
  page.add_table(device_table(findings.device));
  page.add_paragraph(settings(findings));
  for (const MixComparison& runs : findings.mixes) add_charts(page, runs);
  return page.html();
}

}  // namespace nrs::bench
