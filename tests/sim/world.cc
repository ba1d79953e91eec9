#include "sim/world.h"

#include <fcntl.h>

#include <cstdlib>
#include <fstream>
#include <iterator>

#include <fmt/format.h>
#include <spdlog/spdlog.h>

#include "nearfs/base/unique_fd.h"

namespace nearfs::sim {
namespace {

constexpr Duration kPatience = 60s;

// In memory if possible, as flushes cost nothing there.
std::filesystem::path MakeFolder() {
  const std::filesystem::path memory = "/dev/shm";
  std::string path =
      (access(memory.c_str(), W_OK) == 0 ? memory : std::filesystem::temp_directory_path()) /
      "nearfs-sim-XXXXXX";
  NEARFS_CHECK(mkdtemp(path.data()) != nullptr);
  return path;
}

}  // namespace

World::World(uint64_t seed, Fault fault)
    : scheduler(seed),
      monitor(findings, fault),
      folder(MakeFolder()),
      origin_disk_(scheduler.dice.Seed()) {
  std::filesystem::create_directory(exported);
  options_ = {.export_path = exported,
              .lease = kLease,
              .delegation_idle = scheduler.dice.OneIn(4) ? 1s : 1000s,
              .max_xlds = scheduler.dice.OneIn(4) ? 1U : 1000U,
              .watch_export = false};
}

World::~World() {
  for (const auto& site : sites) site->Kill();
  origin_.reset();
  std::filesystem::remove_all(folder);
}

void World::Start(int site_count) {
  StartOrigin();
  Dice& dice = scheduler.dice;
  for (size_t i = 0; std::cmp_less(i, site_count); ++i) {
    sites.push_back(std::make_unique<Site>(
        scheduler, cache::Cache::Options{
                       .mode = dice.OneIn(5) ? cache::Mode::kWriteAround : cache::Mode::kWriteBack,
                       .sync_writes = dice.OneIn(5),
                       .write_back_idle = scheduler.Upto(2s),
                       .write_back_age = scheduler.Upto(5s),
                       .xld_idle = scheduler.Upto(5s),
                       .max_nodes = dice.OneIn(4) ? 2U : 1000U}));
    wires_.push_back(std::make_unique<Wire>(
        scheduler, monitor, PeerIdentity{.id = PeerId{i + 1}, .name = fmt::format("site{}", i + 1)},
        [this] { return origin_ ? origin_->engine.get() : nullptr; },
        [this, i] { return sites[i]->cache() ? &sites[i]->cache()->endpoint() : nullptr; }));
    StartSite(i);
  }
  AwaitEach("attach", [](cache::Cache& cache, const auto& done) { cache.AwaitAttached(done); });
}

void World::CrashOrigin(Duration down_for) {
  if (!origin_) return;
  spdlog::debug("the origin crashes");
  ++findings.seen["origin crashes"];
  for (const auto& wire : wires_) wire->OnOriginDeath();
  origin_.reset();
  if (scheduler.dice.OneIn(2)) {
    origin_disk_.CutPower();
  } else {
    origin_disk_.Kill();
  }
  scheduler.After(down_for, [this] { StartOrigin(); });
}

void World::DoomOrigin() {
  if (!origin_ || calm_) return;
  origin_disk_.CrashAfter(static_cast<int>(scheduler.dice.Below(6)),
                          store::SimDisk::Crash::kPowerLoss);
  // If it writes nothing for a while, it dies of something else.
  origin_->events.PostAfter(1s, [this] { scheduler.After({}, [this] { CrashOrigin(100ms); }); });
}

void World::CrashSite(size_t site, Duration down_for,
                      const std::vector<FileId>* power_cut_after_sync) {
  if (sites[site]->cache() == nullptr) return;
  spdlog::debug("site {} crashes", site + 1);
  ++findings.seen["cache crashes"];
  wires_[site]->OnCacheDeath();
  if (power_cut_after_sync != nullptr) {
    sites[site]->CutPower(*power_cut_after_sync);
  } else {
    sites[site]->Kill();
  }
  scheduler.After(down_for, [this, site] { StartSite(site); });
}

void World::Cut(size_t site, Duration time) {
  spdlog::debug("site {} is cut off", site + 1);
  if (time > kLease) ++findings.seen["cuts longer than the lease"];
  wires_[site]->Cut();
  scheduler.After(time, [this, site] { wires_[site]->Heal(); });
}

void World::Revoke(const std::string& path) {
  if (!origin_) return;
  origin_->engine->Revoke({.path = path}, [this](const report::XldList& revoked) {
    findings.seen["revokes"] += revoked.xlds_size();
  });
}

FileId World::Find(FileId directory, const char* name) {
  return Await(sites[0]->Lookup(directory, name)).value().file;
}

void World::FlushAll() {
  AwaitEach("flush", [](cache::Cache& cache, const auto& done) { cache.Flush(kRootId, done); });
}

void World::DetachAll() {
  AwaitEach("detach", [](cache::Cache& cache, const auto& done) { cache.Detach(done); });
  Require(origin_ != nullptr, "the origin is down");
  if (!origin_) return;
  origin_->engine->ListXlds([this](const report::XldList& list) {
    Require(list.xlds().empty(), "XLDs are left: " + list.ShortDebugString());
  });
  scheduler.RunFor(1ms);
}

void World::Require(bool condition, const std::string& otherwise) {
  if (condition) return;
  spdlog::debug("FAILURE: {}", otherwise);
  findings.failures.push_back(otherwise);
}

std::string World::ReadExport(const std::string& name) const {
  std::string bytes(std::filesystem::file_size(exported / name), '\0');
  std::ifstream(exported / name).read(bytes.data(), std::ssize(bytes));
  return bytes;
}

std::string World::Exported(const std::string& prefix) const { return Gather(exported, prefix); }

std::string World::Salvaged(const std::string& prefix) {
  const std::filesystem::path out = folder / "salvage";
  if (!std::exchange(salvage_exported_, true)) {
    std::filesystem::create_directory(out);
    const UniqueFd fd(open(out.c_str(), O_RDONLY | O_DIRECTORY));
    for (const auto& site : sites) {
      const report::SalvageList list = site->cache()->ExportSalvage(fd.get()).value();
      for (const report::SalvageList::Item& item : list.items()) {
        ++findings.seen["files salvaged"];
        Require(item.path().starts_with("revoked"), item.path() + " went to salvage");
      }
    }
  }
  return Gather(out, prefix);
}

std::string World::Gather(const std::filesystem::path& top, const std::string& prefix) const {
  std::string all;
  for (const auto& entry : std::filesystem::recursive_directory_iterator(top)) {
    if (entry.is_regular_file() &&
        entry.path().lexically_relative(top).string().starts_with(prefix)) {
      all += ReadExport(entry.path());
    }
  }
  return all;
}

void World::StartOrigin() {
  auto daemon = std::make_unique<Daemon>(Threads(scheduler, {}), Threads(scheduler, 20ms));
  daemon->database =
      Database::Open("/state", {.write_buffer_bytes = kMiB, .env = origin_disk_.DatabaseEnv()})
          .value();
  const auto on_failure = [this](const Error&) {
    ++findings.seen["origin crashes within a write"];
    scheduler.After({}, [this] { CrashOrigin(scheduler.Upto(1s)); });
  };
  daemon->engine = origin::Origin::Open(options_, {.database = *daemon->database,
                                                   .clock = scheduler,
                                                   .events = daemon->events,
                                                   .disk = daemon->disk,
                                                   .on_failure = on_failure})
                       .value();
  origin_ = std::move(daemon);
}

void World::StartSite(size_t site) {
  const Status started = sites[site]->Start();
  Require(started.has_value(), "a site does not start: " + (started ? "" : started.error().cause));
}

void World::AwaitEach(const std::string& what,
                      const std::function<void(cache::Cache&, cache::Cache::Done)>& start) {
  const auto left = std::make_shared<size_t>(sites.size());
  for (const auto& site : sites) {
    if (site->cache() == nullptr) continue;
    start(*site->cache(), [this, left, what](const Status& status) {
      // A flush tells of the changes that went to salvage while it waited.
      Require(status || status.error().Message().contains("salvage"),
              what + " fails: " + (status ? "" : status.error().Message()));
      --*left;
    });
  }
  Require(scheduler.RunUntil([&] { return *left == 0; }, kPatience), what + " does not end");
}

}  // namespace nearfs::sim
