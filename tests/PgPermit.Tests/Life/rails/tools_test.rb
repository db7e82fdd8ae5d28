require "active_record"
require "active_record/fixtures"
require "minitest/autorun"

ActiveRecord::Base.legacy_connection_handling = false
ActiveRecord::Base.establish_connection(adapter: "postgresql", database: ENV.fetch("PGDATABASE"))
require_relative "helper"

class Payee < ActiveRecord::Base; end
class DotTool < ActiveRecord::Base; end

class RolledBackTest < ActiveSupport::TestCase
  include ActiveRecord::TestFixtures
  self.fixture_path = "fixtures"
  fixtures :all

  2.times do |round|
    test "round #{round}" do
      assert_equal 1, Payee.count
      Payee.transaction do
        Payee.create!(code: "brief", name: "a").destroy!
        Payee.connection.execute("SELECT pgpermit.fn_birth_admit('dot_tools', 'DOT-brief', name => 'a')")
        DotTool.delete_all
        assert_not Payee.connection.select_value("SELECT replayed FROM pgpermit.fn_birth_admit('dot_tools', 'DOT-1', name => 'a')")
      end
      assert_equal ["DOT-1"], DotTool.pluck(:code)
    end
  end
end

# Its fixtures are loaded anew for each test, with the triggers disabled.
class CommittedTest < RolledBackTest
  self.use_transactional_tests = false
end
