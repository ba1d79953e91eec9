#pragma once

#include "origin/sessions.h"
#include "origin/tree.h"

namespace nearfs::origin {

// What a restricted peer may do with a file. Not thread-safe.
//
// The origin cannot know which of a site's users is calling, so a squashed peer may do what some
// user other than root could. It gets no XLD on what belongs to root's user or group: changes to
// those come one by one, and are checked against the file as it is then.
class Permits {
 public:
  Permits(Sessions& sessions, Tree& tree) : sessions_(sessions), tree_(tree) {}

  // Whether the peer may learn of the file at all. Ids can be guessed, so this looks at the
  // directories above it.
  Status CheckReach(PeerId peer, FileId file);
  // The bytes of a file, or the names in a directory.
  Status CheckRead(PeerId peer, const File& file);
  Status CheckChange(PeerId peer, const state::Intent& intent);
  bool MayHoldXld(PeerId peer, const File& file);

 private:
  const wire::Restrictions& RestrictionsOf(PeerId peer) {
    return sessions_.Of(peer).record.restrictions();
  }
  bool IsReachable(const File& file);
  bool IsOpenUpFrom(FileId directory);
  Result<Attributes> Look(FileId file);
  Status CheckNameChange(const state::Intent& intent);

  Sessions& sessions_;
  Tree& tree_;
};

}  // namespace nearfs::origin
