#pragma once

#include <string>
#include <string_view>

#include "nearfs/base/ids.h"
#include "nearfs/base/result.h"
#include "nearfs/rpc/credentials.h"

namespace nearfs::rpc {

// An origin's own certificate authority. Immutable.
class Authority {
 public:
  // Loads it from an existing folder, or makes it there. The caller keeps others out of the folder.
  static Result<Authority> Open(const std::string& folder);

  const std::string& certificate() const { return certificate_; }
  const std::string& public_key() const { return public_key_; }

  // For the origin itself, with a fresh key.
  Credentials IssueToOrigin() const;

  // A certificate for `public_key`, which must be valid.
  std::string IssueToPeer(PeerId id, std::string_view public_key) const;

 private:
  Authority() = default;

  std::string private_key_;
  std::string public_key_;
  std::string certificate_;
};

}  // namespace nearfs::rpc
