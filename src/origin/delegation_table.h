#pragma once

#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include <absl/container/btree_map.h>
#include <absl/container/btree_set.h>
#include <absl/container/inlined_vector.h>

#include "nearfs/base/clock.h"
#include "nearfs/base/ids.h"
#include "nearfs/model/protocol.h"

namespace nearfs::origin {

// What a request is about to do with a file.
enum class Access : uint8_t {
  kRead,
  kReadLock,   // Take a read lock, or an SLD.
  kWriteLock,  // Take a write lock that the origin arbitrates.
  kChange,     // Take the XLD, or change names and tell the requester.
  kUnlink,     // The same, for a file that loses a name.
  kRewrite,    // Change bytes or attributes. The requester's own delegation is in the way too.
};

// Who holds which delegation, who waits, and what must be recalled. A pure state machine: events
// go in, and turns and recalls come out.
//
// Waiters are served in order of arrival. The exception is a waiter that is *stalled*: held up by
// an XLD, a silent peer or the grace period, any of which may last long. It holds nobody back
// meanwhile, and keeps its seniority.
class DelegationTable {
 public:
  enum class Ticket : uint64_t {};

  struct Claim {
    FileId file{};
    Access access = Access::kRead;

    friend bool operator==(const Claim&, const Claim&) = default;
  };

  struct Holding {
    PeerId peer{};
    GrantId number{};
    Instant used;  // When it was granted, or last seen in use.
    Level level = Level::kNone;
    Level recalled_to = Level::kNone;  // Equals `level` unless a recall is out.
  };

  struct Recall {
    PeerId peer{};
    FileId file{};
    GrantId number{};
    Level keep = Level::kNone;
    bool suggestion = false;  // The holder may decline, without saying so.
  };

  struct Counts {
    uint64_t xlds = 0;
    uint64_t others = 0;
  };

  using Holdings = absl::InlinedVector<Holding, 1>;

  // ---- Waiting ----

  // A guess holds nobody back, goes after all others, and only suggests returns.
  Ticket Enqueue(PeerId peer, std::vector<Claim> claims, bool guess = false);
  void Cancel(Ticket ticket);

  // A waiter that nothing stands in the way of, which then leaves the table. The caller must serve
  // it before the next call. Once there is none, TakeRecalls has all that the others wait for.
  std::optional<Ticket> NextTurn();
  // Whether the peer may read a file ahead of those who wait to unlink it. Each lets each peer pass
  // once. Otherwise a far site could find a name, and never the file that it leads to.
  bool LetPass(PeerId peer, FileId file);
  std::vector<Recall> TakeRecalls() { return std::exchange(recalls_, {}); }

  // ---- Holding ----

  // Replaces what the peer held. The level must be compatible with all other holders.
  void Grant(PeerId peer, FileId file, Level level, GrantId number, Instant now);
  // Lowers a holding. False, with no effect, if `number` is not that of the present grant.
  bool Return(PeerId peer, FileId file, GrantId number, Level keep);
  void Touch(PeerId peer, FileId file, Instant now);
  // A recall that no waiter asked for.
  void RecallTo(PeerId peer, FileId file, Level keep);
  // Recalls XLDs, the least recently used first, until at most `limit` would remain.
  void LimitXlds(uint64_t limit);

  // A silent peer has not been heard from lately. In the grace period peers may hold delegations
  // that the table does not know, so only reads go ahead.
  void SetSilent(PeerId peer, bool silent);
  void SetGrace(bool grace);

  // ---- Looking ----

  Holding Held(PeerId peer, FileId file) const;  // Of level kNone if nothing is.
  const Holdings& HoldersOf(FileId file) const;
  std::optional<Holding> XldOf(FileId file) const;
  bool Compatible(PeerId peer, FileId file, Level level) const;
  // Whether a data delegation that nobody asked for would be in no one's way.
  bool CanShare(PeerId peer, FileId file) const;
  // Whether any request but a guess waits for the file.
  bool IsWanted(FileId file) const;
  bool IsSilent(PeerId peer) const { return silent_.contains(peer); }
  std::vector<PeerId> WaitersFor(FileId file) const;
  // One file and holder that the waiter waits for.
  std::optional<std::pair<FileId, PeerId>> BlockerOf(Ticket ticket) const;
  std::vector<FileId> FilesOf(PeerId peer) const;
  // Up to `count` delegated files above `after`, in order.
  std::vector<FileId> FilesAfter(FileId after, size_t count) const;
  Counts CountsOf(PeerId peer) const;
  bool in_grace() const { return grace_; }

 private:
  struct Waiter {
    PeerId peer{};
    std::vector<Claim> claims;
    bool guess = false;
    bool stalled = false;
    bool examined = false;
    std::vector<PeerId> passed_by;
  };
  using Queue = absl::btree_map<Ticket, Access>;

  static Level MayKeep(PeerId requester, Access access, const Holding& holding);
  bool Stalls(const Holding& holding) const;
  bool Examine(Ticket ticket, Waiter& waiter);
  bool ExamineGuess(Waiter& waiter);
  bool HasSenior(Ticket ticket, const Claim& claim) const;
  void Remove(Ticket ticket);
  void Disturb(FileId file);
  void DisturbAll();
  void Replace(FileId file, const Holding& holding);

  absl::btree_map<FileId, Holdings> holdings_;
  absl::btree_set<std::pair<Instant, FileId>> xlds_by_use_;  // Those that are not recalled.
  absl::btree_map<PeerId, Counts> counts_;
  absl::btree_map<Ticket, Waiter> waiters_;
  absl::btree_map<FileId, Queue> queues_;
  absl::btree_set<Ticket> to_examine_;
  absl::btree_set<PeerId> silent_;
  std::vector<Recall> recalls_;
  Ticket last_ticket_{};
  bool grace_ = false;
};

}  // namespace nearfs::origin
