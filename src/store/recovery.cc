#include "store/recovery.h"

#include <algorithm>
#include <string>
#include <utility>
#include <vector>

#include <absl/container/flat_hash_set.h>
#include <absl/container/node_hash_map.h>

#include "store/committer.h"
#include "store/journals.h"
#include "store/layout.h"
#include "store/pool.h"

namespace nearfs::store {
namespace {

struct Found {
  Link link;
  bool committed = false;
  Record record;
};

// All that the journals hold above the checkpoint.
struct Findings {
  std::vector<Found> records;  // By stamp, which puts each after those that it is chained to.
  uint64_t generation = 0;     // The highest that the volume has seen.
  bool damaged = false;
};

Result<Findings> ReadJournals(Volume& volume, const Checkpoint& checkpoint) {
  Findings findings{.generation = checkpoint.generation};
  Positions committed = checkpoint.committed;
  for (const Seal& seal : ReadSeals(volume, checkpoint.store_id)) {
    findings.generation = std::max(findings.generation, seal.generation);
    if (seal.generation != checkpoint.generation) continue;
    for (size_t i = 0; i < std::min(committed.size(), seal.committed.size()); ++i) {
      committed[i] = std::max(committed[i], seal.committed[i]);
    }
  }
  NEARFS_ASSIGN(const uint64_t volume_bytes, volume.Size());
  const bool index_rolled_back = findings.generation > checkpoint.generation;
  const bool volume_lost =
      !committed.empty() &&
      volume_bytes < kJournalsAddress + (committed.size() * checkpoint.journal_bytes);
  findings.damaged = index_rolled_back || volume_lost;

  for (uint32_t journal = 0; journal < committed.size(); ++journal) {
    NEARFS_ASSIGN(JournalScan scan, ScanJournal(volume, checkpoint, journal));
    const uint64_t flushed = std::max(committed[journal], scan.committed);
    const Evidence first_gap{.committed = scan.unbroken_end < flushed, .readable = false};
    if (Judge(first_gap) == Verdict::kDamaged) findings.damaged = true;
    for (JournalScan::Entry& entry : scan.entries) {
      findings.records.push_back({.link = {.journal = journal, .end = entry.end},
                                  .committed = entry.end <= flushed,
                                  .record = std::move(entry.record)});
    }
  }
  std::ranges::sort(findings.records, {}, [](const Found& found) { return found.record.stamp; });
  return findings;
}

// Applies the records that are to be kept to files read from the index.
class Replay {
 public:
  Replay(Folder& folder, Counters& counters) : folder_(folder), counters_(counters) {}

  Result<Verdict> Offer(Found found) {
    Evidence evidence{
        .committed = found.committed, .readable = true, .chained = IsChained(found.record)};
    if (evidence.chained && !evidence.committed) {
      NEARFS_ASSIGN(evidence.data_ok, VerifyData(found.record));
    }
    const Verdict verdict = Judge(evidence);
    if (verdict == Verdict::kTorn) ++counters_.torn_records;
    if (verdict == Verdict::kOrphaned) ++counters_.orphaned_records;
    if (verdict == Verdict::kKeep) {
      kept_.emplace(found.link.journal, found.link.end);
      NEARFS_TRY(Apply(std::move(found.record)));
    }
    return verdict;
  }

  Database::Batch StageFiles() {
    Database::Batch batch;
    for (auto& [id, file] : files_) Index::Stage(file, batch);
    return batch;
  }

  uint64_t last_batch() const { return last_batch_; }

 private:
  bool IsChained(const Record& record) const {
    const Positions& starts = folder_.checkpoint.starts;
    return std::ranges::all_of(record.changes, [&](const Change& change) {
      const auto [journal, end] = change.previous;
      return journal < starts.size() && (end <= starts[journal] || kept_.contains({journal, end}));
    });
  }

  Result<bool> VerifyData(const Record& record) {
    for (const Change& change : record.changes) {
      for (const Extent& extent : change.puts) {
        if (!extent.in_pool()) continue;
        bytes_.resize(extent.range.size());
        counters_.verified_bytes += bytes_.size();
        if (!ReadExtent(*folder_.volume, change.file, extent, extent.range, bytes_).empty()) {
          return false;
        }
        // After a failed flush the kernel keeps serving pages that it will never write. Only
        // writing them again makes the next flush cover them.
        NEARFS_TRY(folder_.volume->Write(extent.AddressOf(extent.range.begin), bytes_));
      }
    }
    return true;
  }

  Status Apply(Record record) {
    ++counters_.replayed_records;
    last_batch_ = record.last_batch.value_or(last_batch_);
    for (Change& change : record.changes) {
      auto at = files_.find(change.file);
      if (at == files_.end()) {
        NEARFS_ASSIGN(File read, folder_.index.ReadFile(change.file));
        at = files_.emplace(change.file, std::move(read)).first;
      }
      // The checkpoint may have saved the file after this record, or after it was erased.
      File& file = at->second;
      const bool is_news = file.known() ? record.stamp > file.header().applied : change.forget;
      if (is_news) file.Apply(std::move(change), record.stamp);
    }
    return {};
  }

  Folder& folder_;
  Counters& counters_;
  uint64_t last_batch_ = folder_.checkpoint.last_batch;
  absl::flat_hash_set<std::pair<uint32_t, uint64_t>> kept_;
  absl::node_hash_map<FileId, File> files_;
  std::string bytes_;
};

}  // namespace

Verdict Judge(Evidence evidence) {
  if (evidence.committed) {
    return evidence.readable && evidence.chained ? Verdict::kKeep : Verdict::kDamaged;
  }
  if (!evidence.readable) return Verdict::kTorn;
  if (!evidence.chained) return Verdict::kOrphaned;
  return evidence.data_ok ? Verdict::kKeep : Verdict::kTorn;
}

Result<bool> Recover(Folder& folder, OnDamage on_damage, Counters& counters) {
  NEARFS_ASSIGN(Findings findings, ReadJournals(*folder.volume, folder.checkpoint));
  Replay replay(folder, counters);
  for (Found& found : findings.records) {
    NEARFS_ASSIGN(const Verdict verdict, replay.Offer(std::move(found)));
    if (verdict == Verdict::kDamaged) findings.damaged = true;
  }
  if (findings.damaged && on_damage == OnDamage::kStop) return true;

  // A new generation has new salts, so no record that was dropped here can ever check out again.
  Checkpoint& checkpoint = folder.checkpoint;
  checkpoint.generation = findings.generation + 1;
  checkpoint.starts.clear();
  checkpoint.committed.clear();
  checkpoint.last_batch = replay.last_batch();
  NEARFS_TRY(folder.Save(replay.StageFiles()));
  return findings.damaged;
}

}  // namespace nearfs::store
