#include "nearfs/rpc/authority.h"

#include <optional>

#include "rpc/crypto.h"
#include "rpc/key_file.h"

namespace nearfs::rpc {
namespace {

// The certificate, then the private key: in one file, so that a crash leaves both or neither.
constexpr std::string_view kAuthorityFile = "authority.pem";

}  // namespace

Result<Authority> Authority::Open(const std::string& folder) {
  NEARFS_ASSIGN(std::optional<std::string> stored, ReadKeyFile(folder, kAuthorityFile));
  if (!stored) {
    const std::string key = NewPrivateKey();
    const std::string public_key = PublicHalfOf(key).value();
    stored = Certify(Role::kAuthority, AuthorityName(public_key), public_key, key) + key;
    NEARFS_TRY(WriteKeyFile(folder, kAuthorityFile, *stored));
  }

  const size_t key_begin = std::min(stored->find("-----BEGIN PRIVATE KEY"), stored->size());
  Authority authority;
  authority.certificate_ = stored->substr(0, key_begin);
  authority.private_key_ = stored->substr(key_begin);
  const std::optional<std::string> public_key = PublicHalfOf(authority.private_key_);
  if (!public_key || public_key != PublicKeyIn(authority.certificate_)) {
    return DamagedKeyFile(folder, kAuthorityFile);
  }
  authority.public_key_ = *public_key;
  return authority;
}

Credentials Authority::IssueToOrigin() const {
  const std::string key = NewPrivateKey();
  return {
      .authority = certificate_,
      .certificate = Certify(Role::kOrigin, kOriginName, PublicHalfOf(key).value(), private_key_),
      .private_key = key};
}

std::string Authority::IssueToPeer(PeerId id, std::string_view public_key) const {
  return Certify(Role::kPeer, std::to_string(Raw(id)), public_key, private_key_);
}

}  // namespace nearfs::rpc
