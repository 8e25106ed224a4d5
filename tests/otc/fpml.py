"""A plain swap in FpML: M pays 2% to K on 100 million euros, against six-month Euribor."""

ADJUSTED = "<businessDayConvention>MODFOLLOWING</businessDayConvention>"
ADJUSTED += "<businessCenters><businessCenter>EUTA</businessCenter></businessCenters>"
SIX_MONTHS = "<periodMultiplier>6</periodMultiplier><period>M</period>"
FIXED = "<fixedRateSchedule><initialValue>0.02</initialValue></fixedRateSchedule>"
FLOATING = f"""<floatingRateCalculation><floatingRateIndex>EUR-EURIBOR-Reuters</floatingRateIndex>
<indexTenor>{SIX_MONTHS}</indexTenor></floatingRateCalculation>"""
RESETS = f"""<resetDates><resetRelativeTo>CalculationPeriodStartDate</resetRelativeTo>
<fixingDates><periodMultiplier>-2</periodMultiplier><period>D</period></fixingDates>
<resetFrequency>{SIX_MONTHS}</resetFrequency></resetDates>"""


def leg(is_fixed=True, start="2026-07-14", end="2036-07-14", roll="14", dates="", more=""):
    payer, receiver = ("m", "k") if is_fixed else ("k", "m")
    return f"""<swapStream><payerPartyReference href="{payer}"/><receiverPartyReference href="{receiver}"/>
<calculationPeriodDates>
<effectiveDate><unadjustedDate>{start}</unadjustedDate><dateAdjustments>{ADJUSTED}</dateAdjustments></effectiveDate>
<terminationDate><unadjustedDate>{end}</unadjustedDate><dateAdjustments>{ADJUSTED}</dateAdjustments></terminationDate>
<calculationPeriodDatesAdjustments>{ADJUSTED}</calculationPeriodDatesAdjustments>{dates}
<calculationPeriodFrequency>{SIX_MONTHS}<rollConvention>{roll}</rollConvention></calculationPeriodFrequency>
</calculationPeriodDates>
<paymentDates><paymentFrequency>{SIX_MONTHS}</paymentFrequency><payRelativeTo>CalculationPeriodEndDate</payRelativeTo>
<paymentDatesAdjustments>{ADJUSTED}</paymentDatesAdjustments></paymentDates>{"" if is_fixed else RESETS}
<calculationPeriodAmount><calculation><notionalSchedule><notionalStepSchedule>
<initialValue>100000000</initialValue><currency>EUR</currency></notionalStepSchedule></notionalSchedule>
{FIXED if is_fixed else FLOATING}<dayCountFraction>ACT/360</dayCountFraction></calculation></calculationPeriodAmount>
{more}</swapStream>"""


def document(legs=None, traded="2026-03-02"):
    return f"""<dataDocument xmlns="http://www.fpml.org/FpML-5/confirmation"><trade><tradeHeader>
<partyTradeIdentifier><partyReference href="m"/><tradeId>S1</tradeId></partyTradeIdentifier>
<tradeDate>{traded}</tradeDate></tradeHeader><swap>{legs or leg() + leg(is_fixed=False)}</swap></trade>
<party id="m"><partyId>M</partyId></party><party id="k"><partyId>K</partyId></party></dataDocument>"""
